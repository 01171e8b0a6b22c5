"""Where the library says what it cannot raise."""

import logging

logger = logging.getLogger("tidemark")
