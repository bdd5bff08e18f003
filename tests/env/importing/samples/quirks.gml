Creator "a made-up network with every quirk"
graph [
  # Two nodes share a label, one is a hyperedge, and one has no coordinates.
  node [ id 0 label "Genève" Longitude 6.0 Latitude 46.0 ]
  node [ id 1 label "Bern" Longitude 6.0 Latitude 47.0 ]
  node [ id 2 label "Bern" Longitude 6.0 Latitude 49.0 ]
  node [ id 3 label "None" hyperedge 1 ]
  node [ id 4 label "Peer &amp; Co" ]
  edge [ source 0 target 1 key 0 LinkSpeed "1" LinkSpeedUnits "G" LinkSpeedRaw 1e9 ]
  edge [ source 1 target 0 key 0 LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 1 ]
  edge [ source 1 target 3 LinkLabel "OC-192c" ]
  edge [ source 3 target 2 ]
  edge [ source 4 target 0 ]
]
