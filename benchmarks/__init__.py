"""Measurements that are too slow or too noisy to be tests. docs/ says what each is for."""

from livoxd.common.tuning import tune_process

tune_process()  # as the command line does, and for the baselines too
