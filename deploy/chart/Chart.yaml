apiVersion: v2
name: shadowprice
description: Servers that share scarce capacity by congestion prices, on one Postgres database
# Both follow the crate's version.
version: 0.1.0
appVersion: 0.1.0
