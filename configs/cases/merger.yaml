# Three generating firms and a fringe, in two zones. Birch would like to buy Cedar. The figures are made up.
name: three rivals
suppliers:
  Hydro: {node: North, blocks: [{price: 10, quantity: 300}]}
  Coal: {node: North, blocks: [{price: 24, quantity: 300}, {price: 30, quantity: 100}]}
  Gas: {node: South, blocks: [{price: 34, quantity: 200}, {price: 40, quantity: 150}]}
  Cogen: {node: South, blocks: [{price: 28, quantity: 150}, {price: 38, quantity: 150}]}
  Fringe: {node: South, blocks: [{price: 45, quantity: 100}, {price: 55, quantity: 100}, {price: 75, quantity: 100}]}
demands:
  Mills: {node: North, blocks: [{price: 120, quantity: 250}, {price: 35, quantity: 50}]}
  City: {node: South, blocks: [{price: 120, quantity: 600}, {price: 65, quantity: 100}]}
lines:
  Link: {from: North, to: South, capacity: 350}
contracts:
  Alder forward: {node: North, quantity: 140, price: 40}
  Birch forward: {node: South, quantity: 70, price: 40}
  Cedar forward: {node: South, quantity: 60, price: 40}
owners:
  Alder: [Hydro, Coal, Alder forward]
  Birch: [Gas, Birch forward]
  Cedar: [Cogen, Cedar forward]
