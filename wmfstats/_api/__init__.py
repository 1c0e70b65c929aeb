"""What users call: `wmf_fit`, its result, and the scikit-learn estimators."""
