# A day on one node, with a battery and four owners. The figures are made up.
name: a day with a battery
suppliers:
  Solar: {blocks: [{price: 0, quantity: 400}]}
  Hydro: {blocks: [{price: 8, quantity: 250}]}
  Coal: {blocks: [{price: 22, quantity: 300}, {price: 30, quantity: 200}]}
  Gas: {blocks: [{price: 42, quantity: 150}, {price: 58, quantity: 120}]}
  Imports: {blocks: [{price: 50, quantity: 100}, {price: 70, quantity: 150}]}
  Peaker: {blocks: [{price: 95, quantity: 200}]}
demands:
  City: {blocks: [{price: 150, quantity: 1000}]}
storage:
  Battery: {power: 120, energy: 300, efficiency: 0.9}
owners:
  Utility: [Coal, Peaker]
  Merchant: [Gas]
  Green: [Solar]
  Trader: [Battery]
periods:   # An entity's name heads its quantity.
  - {name: "00:00", hours: 3, City: 620, Solar: 0}
  - {name: "03:00", hours: 3, City: 590, Solar: 0}
  - {name: "06:00", hours: 3, City: 800, Solar: 80}
  - {name: "09:00", hours: 3, City: 880, Solar: 320}
  - {name: "12:00", hours: 3, City: 800, Solar: 380}
  - {name: "15:00", hours: 3, City: 980, Solar: 160}
  - {name: "18:00", hours: 3, City: 1210, Solar: 0}
  - {name: "21:00", hours: 3, City: 740, Solar: 0}
firm: [Trader]
