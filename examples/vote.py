"""Which answers in the 1996 American National Election Study go with a vote for Dole?"""

import statsmodels.api as sm

from wmfstats import wmf_fit

data = sm.datasets.anes96.load_pandas().data
result = wmf_fit("vote ~ . - popul", data, family="binomial")
print(result.summary())
