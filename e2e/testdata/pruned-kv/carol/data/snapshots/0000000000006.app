kv/1
colourredfirstfrom the genesisprunedyes