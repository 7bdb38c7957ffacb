# A pool market with one node, as in the paper's section 2. The paper gives no figures, so these are made up.
name: pool market
suppliers:
  Hydro: {blocks: [{price: 8, quantity: 300}]}
  Coal: {blocks: [{price: 22, quantity: 400}, {price: 30, quantity: 200}]}
  Gas: {blocks: [{price: 42, quantity: 250}, {price: 58, quantity: 250}]}
  Peaker: {blocks: [{price: 85, quantity: 200}]}
demands:
  Homes: {blocks: [{price: 100, quantity: 500}, {price: 70, quantity: 150}]}
  Industry: {blocks: [{price: 80, quantity: 250}, {price: 50, quantity: 150}, {price: 26, quantity: 300}]}
firm: [Coal]
