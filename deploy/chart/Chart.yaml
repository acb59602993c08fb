apiVersion: v2
name: shadowprice
description: Servers that share scarce capacity by congestion prices, on one Postgres database
# Both follow the crate's version.
version: 0.2.0
appVersion: 0.2.0
