version: 1
case: case.yaml
vary: {lines.T.capacity: [500, 2500]}
