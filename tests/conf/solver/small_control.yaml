name: deep_control
width: 16
batch_size: 64
updates: 20
