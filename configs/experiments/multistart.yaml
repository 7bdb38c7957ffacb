# How often does each local solver reach the optimum from a random start? `global` proves that optimum.
name: Local solvers from 100 random starts
case: ../cases/two_node.yaml
firms:
  "1": [D2, T]
  "2": [D1, T]
  "3": [S2, T]
  "4": [S1, T]
  "5": [D1, S1]
  "6": [D2, S2]
  "7": [D1, S1, T]
  "8": [D2, S2, T]
solvers: [global, sqp, ipopt]
starts: [{random: 100, seed: 0}]
