# Every method chooses from the same denoised channel, and is scored on the true one.
sweep: csi_snr_db=-20,-15,-10,-5,0,10
estimator: shrink
methods: [greedy, swap, nn, mm, iabs, mm-mean]
samples: 300
