# What `blbp sweep --all-problems` runs.
case: ../cases/two_node.yaml
line: T         # Tables 6.1-6.4 show its flow, its reported capacity, and the prices at its ends
problems:       # Table 5.1
  "1": {category: Demand Import, firm: [D2, T]}
  "2": {category: Demand Export, firm: [D1, T]}
  "3": {category: Generation Import, firm: [S2, T]}
  "4": {category: Generation Export, firm: [S1, T]}
  "5": {category: Demand & Generation, firm: [D1, S1]}
  "6": {category: Demand & Generation, firm: [D2, S2]}
  "7": {category: Vertical Utility Export, firm: [D1, S1, T]}
  "8": {category: Vertical Utility Import, firm: [D2, S2, T]}
example: "8"    # the problem of Table 4.4
solvers:        # each with the printed solver that it is compared with, and the matches that --check needs
  - {solver: snopt, against: SNOPT, least_matches: 15, if_installed: true}
  - {solver: sqp, against: SNOPT, least_matches: 19}
  - {solver: ipopt, against: IPOPT, least_matches: 25}
tables:
  "6.1": {start: zero}
  "6.2": {start: ones}
  "6.3": {start: marginal}
  "6.4": {start: zero, homotopy: {mu: 1, rho: 0.5, steps: 21}}
printed: printed.yaml
