# The first of the two runs that made predictor_fitted.pt, which the leaderboard's learned pipeline uses.
# It fits the shipped predictor to the training users of the cases probing-32 and 3gpp-reports:
#   OMP_NUM_THREADS=1 python train.py --config checkpoints/predictor_fitted.yaml --out runs/fitted
model: predictor
channels: munich-more
rsrp_beams: 64
csi_snr_db: 0
subcarriers: 32
samples: 96000
epochs: 1
validation_samples: 512
validate_every: 1500
seed: 0
