from renewcap.reporting.tensorboard import log_pictures as log_pictures  # MOVED
from renewcap.reporting.tensorboard import log_result as log_result  # MOVED
