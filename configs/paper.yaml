# The paper's system, with its method, every reading of its baselines, and the quick searches.
# For the proven optimum, add `optimal` to the methods. It is far slower than they are, above all on
# ray-traced channels, where fewer samples will do: docs/optimum.md gives its times.
methods: [greedy, greedy-snr, greedy-fast, swap, multistart, decremental, mm, iabs, mm-edge, iabs-edge,
  mm-mean, mm-vote, iabs-vote, random]
samples: 1000
seed: 0

antennas: 256
subcarriers: 128
users: 8
paths: 3
rf_chains: 16
carrier_ghz: 28
bandwidth_ghz: 1.4
max_sin_angle: 0.5
rf_chain_power_mw: 34.4
noise_power_dbm: -75
