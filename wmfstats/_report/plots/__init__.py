"""The plots. Importing one of these modules imports matplotlib."""
