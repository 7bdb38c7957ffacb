# How much mean profit does the plant give up to protect its worst evenings, with its contract and without?
name: Profit against risk
case: ../cases/uncertain.yaml
firms: [[Coal], [Coal, Forward]]
vary:
  risk.weight: {from: 0.05, to: 0.95, step: 0.15}
  risk.tail: [0.2]
  rules.offer_steps: [1, 3]
