# A plant submits one offer curve before it knows the evening's demand and wind. The figures are made up.
name: an uncertain evening
suppliers:
  Wind: {blocks: [{price: 0, quantity: 200}]}
  Hydro: {blocks: [{price: 8, quantity: 250}]}
  Coal: {blocks: [{price: 22, quantity: 350}, {price: 30, quantity: 250}]}
  Gas: {blocks: [{price: 35, quantity: 100}, {price: 42, quantity: 150}, {price: 58, quantity: 150}]}
  Imports: {blocks: [{price: 50, quantity: 100}, {price: 70, quantity: 150}]}
  Peaker: {blocks: [{price: 95, quantity: 400}]}
demands:
  City: {blocks: [{price: 150, quantity: 1000}]}
contracts:
  Forward: {quantity: 100, price: 45}
scenarios:   # An entity's name heads its quantity.
  - {name: windy, probability: 0.2, City: 990, Wind: 250}
  - {name: mild, probability: 0.4, City: 1020, Wind: 160}
  - {name: calm, probability: 0.3, City: 1110, Wind: 40}
  - {name: cold, probability: 0.1, City: 1370, Wind: 50}
rules: {offer_steps: 2}
firm: [Coal, Forward]
