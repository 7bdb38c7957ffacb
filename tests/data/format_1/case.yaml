# The paper's two-node network (its section 4), with the firm of problem 8.
name: two-node network
suppliers:
  S1:
    node: N1
    blocks:
      - {price: 25, quantity: 3000}
      - {price: 25, quantity: 3000}
      - {price: 35, quantity: 3000}
  S2:
    node: N2
    blocks:
      - {price: 25, quantity: 3000}
      - {price: 36, quantity: 3000}
demands:
  D1: {node: N1, blocks: [{price: 100, quantity: 5000}]}
  D2: {node: N2, blocks: [{price: 100, quantity: 5000}]}
lines:
  T: {from: N1, to: N2, capacity: 2500, one_way: true}
rules: {free_disposal: true}
firm: [D2, T, S2]
