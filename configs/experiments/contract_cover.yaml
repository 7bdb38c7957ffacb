# How far do forward sales hold prices down, before a merger and after it?
name: Price against contract cover
case: ../cases/merger.yaml
equilibrium: {merge: [Birch, Cedar]}
vary:
  contract_scale: {from: 0, to: 4, step: 1}   # The case's contracts cover a fifth of each firm's capacity.
