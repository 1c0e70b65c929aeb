"""Whether estimates, intervals and tests are right."""
