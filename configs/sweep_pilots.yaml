# Every method chooses from the same estimate. Compare with --estimator squint.
sweep: pilots=8,12,16,24,32,64
pilot_snr_db: 0
estimator: somp
methods: [greedy, swap, nn, mm, iabs]
samples: 300
