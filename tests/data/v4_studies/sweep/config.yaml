# Give this file to --config to repeat the run.
format_version: 3
methods: [greedy, 'Ours=[''${here}/../net.py:Net@${here}/../seed0.pt'', ''${here}/../net.py:Net@${here}/../seed1.pt'']']
samples: 6
seed: 0
snr_db: [-10.0, -5.0, 0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 35.0, 40.0]
design_snr_db: 20.0
objective: zf
precoder: zf
sweep: users=1,2
checkpoint: null
tolerance: 0.001
max_nodes: 5000
selections: []
index_base: null
device: auto
csi_snr_db: null
pilots: null
pilot_snr_db: null
estimator: null
sparsity: null
precoder_knows: channel
rsrp_beams: null
antennas: 16
subcarriers: 4
paths: 3
rf_chains: 3
carrier_ghz: 28.0
bandwidth_ghz: 1.4
max_sin_angle: 0.5
nlos_power_db: -10.0
prefix_length: null
roll_off: 1.0
rf_chain_power_mw: 34.4
noise_power_dbm: -75.0
path_loss_db: 0.0
array: null
polarizations: 1
los_gain: gaussian
angle_law: sine
array_gain: false
switch_power_mw: 0.0
baseband_power_mw: 0.0
channel_model: paper
squint: true
distance_m: null
clusters: 5
rays: 10
angle_spread_deg: 10.0
delay_spread_ns: 100.0
shifter_power_mw: 20.0
delay_power_mw: 100.0
channels: null
variable: null
axes: null
domain: null
normalize: null
split: null
array_azimuth_deg: 0.0
array_roll_deg: 0.0
sector_deg: 360.0
deepmimo_link: null
encoding: null
delays: null
element_order: null
array_tilt_deg: 0.0
transmitter: null
gain_unit: null
carrier_phase: null
columns: null
scene: null
parts: null
subcarrier_order: null
delay_unit: null
delay_axes: null
provenance:
  versions:
    beamsel: 0.2.0
    python: 3.11.7
    torch: 2.13.0+cpu
    numpy: 2.4.6
    numba: 0.68.1
    sionna-no-rt: 2.2.0
  device: cpu
  threads: 1
  sha256:
    method Ours[0]: 799e31ae5538b01a71437a51c50f18369d59dee59070a7e2324998869aa21650 d4aba6f9a166f8d02c1433cf2fbf6644f8a1233497f5219514e16937b1466175
    method Ours[1]: 799e31ae5538b01a71437a51c50f18369d59dee59070a7e2324998869aa21650 8206b33d279b2a5255f69363b559c096c64e59b5ee07398e8c300a173df92526
