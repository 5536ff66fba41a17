# The second of the two runs that made predictor_fitted.pt, which is a copy of its best.pt. It fits the tracker
# alone to the training users of the case moving, and starts from the weights of predictor_fitted.yaml:
#   OMP_NUM_THREADS=1 python train.py --config checkpoints/predictor_fitted_moving.yaml --init runs/fitted/best.pt
model: predictor
channels: munich-tracks
rsrp_beams: 256
probing: even
history: 4
csi_snr_db: 0
subcarriers: 32
samples: 19200
epochs: 1
validation_samples: 512
validate_every: 300
seed: 0
