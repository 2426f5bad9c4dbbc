"""From a raw table to a tested logit: what `make demo` runs."""

import mlogitpy as ml

fish = ml.mlogit_data(ml.datasets.load("Fishing"), choice="mode", varying=["price", "catch"])
fit = ml.mlogit("mode ~ price | income | catch", fish)
print(fit.summary(), end="\n\n")
print(fit.elasticities("price"), end="\n\n")
print(ml.lrtest(fit, ". ~ . | . - income | ."))
