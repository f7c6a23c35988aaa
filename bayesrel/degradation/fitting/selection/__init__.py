"""Model selection and averaging for `process = "auto"`.

`holdout` validates one candidate on held-back readings. `search` decides which candidates to validate. `stacking`
weights the best of them, and `select` fits those that keep a weight to all the records.
"""
