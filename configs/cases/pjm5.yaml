# The PJM five-bus system, from F. Li and R. Bo, "Small Test Systems for Power System Economic Studies",
# IEEE Power & Energy Society General Meeting, 2010. The figures are those of pglib_opf_case5_pjm in the
# IEEE PES Power Grid Library v23.07, (c) 2010 IEEE, CC BY 4.0 (creativecommons.org/licenses/by/4.0/).
# Changes: only what a DC market needs is kept, and the loads are valued at 1000 $/MWh.
name: PJM five-bus system
nodes: [1, 2, 3, 4, 5]
suppliers:
  G1: {node: 1, blocks: [{price: 14, quantity: 40}]}
  G2: {node: 1, blocks: [{price: 15, quantity: 170}]}
  G3: {node: 3, blocks: [{price: 30, quantity: 520}]}
  G4: {node: 4, blocks: [{price: 40, quantity: 200}]}
  G5: {node: 5, blocks: [{price: 10, quantity: 600}]}
demands:
  D2: {node: 2, blocks: [{price: 1000, quantity: 300}]}
  D3: {node: 3, blocks: [{price: 1000, quantity: 300}]}
  D4: {node: 4, blocks: [{price: 1000, quantity: 400}]}
lines:
  L1: {from: 1, to: 2, reactance: 0.0281, capacity: 400}
  L2: {from: 1, to: 4, reactance: 0.0304, capacity: 426}
  L3: {from: 1, to: 5, reactance: 0.0064, capacity: 426}
  L4: {from: 2, to: 3, reactance: 0.0108, capacity: 426}
  L5: {from: 3, to: 4, reactance: 0.0297, capacity: 426}
  L6: {from: 4, to: 5, reactance: 0.0297, capacity: 240}
firm: [G3]
