# The training run that made pretrained.pt, which is a copy of its best.pt:
#   python train.py --config checkpoints/pretrained.yaml
channels: examples/munich_paths.npz
mix: varied
teacher: multistart
noisy_share: 0.05
estimated_share: 0.25
samples: 24000
batch_size: 32
epochs: 0
finetune_epochs: 7
learning_rate: 0.0015
validation_samples: 1600
validate_every: 750
seed: 0
