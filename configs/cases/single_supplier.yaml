# One supplier that faces the pool's residual demand, as in the paper's section 3.
name: single supplier
base: pool.yaml
suppliers:
  Plant: {blocks: [{price: 15, quantity: 700}]}
firm: [Plant]
