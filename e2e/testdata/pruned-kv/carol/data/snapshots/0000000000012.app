kv/1
colourredcount12firstfrom the genesisprunedyes