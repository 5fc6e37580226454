library(testthat)
library(fracspde)

test_check("fracspde")
