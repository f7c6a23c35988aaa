"""Failure probabilities in standard normal space: FORM, importance sampling and subset simulation."""
