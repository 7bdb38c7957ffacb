# What is the line worth to the firm of problem 8, and how much of it does the firm leave unused?
name: Problem 8 against line capacity
case: ../cases/two_node.yaml
firms: {"8": [D2, S2, T]}
vary:
  lines.T.capacity: {from: 0, to: 3000, step: 125}
results: [profit, gain, flows.T, line_shadow_prices.T]
