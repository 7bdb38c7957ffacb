# An exchange's bids on fourteen evenings, each taken as a scenario for one more plant. The figures are made up.
name: fourteen evenings
bid_table: {file: history.csv, hours: 1}
scenarios: periods
suppliers:
  Coal: {blocks: [{price: 22, quantity: 350}, {price: 30, quantity: 250}]}
firm: [Coal]
