from cluster_fixtures import *  # noqa: F401, F403
