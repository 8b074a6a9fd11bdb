from renewcap._utils.yaml_files import MAX_CHARACTERS as MAX_CHARACTERS  # MOVED
from renewcap._utils.yaml_files import MAX_DEPTH as MAX_DEPTH  # MOVED
from renewcap._utils.yaml_files import MAX_REPEATED as MAX_REPEATED  # MOVED
from renewcap._utils.yaml_files import MAX_VALUES as MAX_VALUES  # MOVED
from renewcap._utils.yaml_files import FastLoader as FastLoader  # MOVED
from renewcap._utils.yaml_files import check_interpolations as check_interpolations  # MOVED
from renewcap._utils.yaml_files import check_yaml as check_yaml  # MOVED
from renewcap._utils.yaml_files import too_deep as too_deep  # MOVED
