"""The one logger, for what a user should hear before the run has ended."""

import logging

logger = logging.getLogger("relfw")
