# What the paper prints, for comparison only. No solver sees this file.
table_4_2:      # without the third offer that the paper lists for S2 by mistake
  bids.D1.price: 100
  bids.D1.quantity: 5000
  bids.D2.price: 100
  bids.D2.quantity: 5000
  bids.S1.price: [25, 25, 35]
  bids.S1.quantity: [3000, 3000, 3000]
  bids.S2.price: [25, 36]
  bids.S2.quantity: [3000, 3000]
  bids.T.capacity: 2500
  dispatch.D1: 5000
  dispatch.D2: 5000
  dispatch.S1: [3000, 3000, 1000]
  dispatch.S2: [3000, 0]
  flows.T: 2000
  prices.N1: 35
  prices.N2: 35
  shadow_prices.D1: 65
  shadow_prices.D2: 65
  shadow_prices.S1: [10, 10, 0]
  shadow_prices.S2: [10, 0]
  profits.T: 0
  profits.D1: 325000
  profits.D2: 325000
  profits.S1: 60000
  profits.S2: 30000
table_4_4:
  bids.D2.price: 100
  bids.D2.quantity: 5000
  bids.S2.price: [100, 100]
  bids.S2.quantity: [3000, 1000]
  bids.T.capacity: 1000
  dispatch.D1: 5000
  dispatch.D2: 5000
  dispatch.S1: [3000, 3000, 0]
  dispatch.S2: [3000, 1000]
  flows.T: 1000
  line_shadow_prices.T: 75
  prices.N1: 25
  prices.N2: 100
  shadow_prices.D1: 0     # as printed; it is 75
  shadow_prices.D2: 0
  shadow_prices.S1: [0, 0, 0]
  shadow_prices.S2: [0, 0]
  profit: 364000
  profits.D1: 375000
  profits.S1: 0
  profits.D2: 0
  profits.S2: 289000
  profits.T: 75000
tables_6: tables_6.csv
# Not printed: the global optima, from the KKT conditions in SCIP. --check holds `global` to them.
optima: {"1": 331000, "2": 386000, "3": 364000, "4": 375000, "5": 387000, "6": 355000, "7": 387000, "8": 364000}
