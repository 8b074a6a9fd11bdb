from renewcap.reporting.tensorboard import EventLog as EventLog  # MOVED
