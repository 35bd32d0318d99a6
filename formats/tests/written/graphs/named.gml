graph [
  directed 1
  node [
    id 0
    label "coal"
  ]
  node [
    id 1
    label "R&#237;o Alto Dam"
  ]
  node [
    id 2
    label "Unit #2"
  ]
  node [
    id 3
    label "w"
  ]
  edge [
    source 0
    target 1
  ]
  edge [
    source 0
    target 2
  ]
  edge [
    source 1
    target 2
  ]
  edge [
    source 2
    target 3
  ]
  edge [
    source 3
    target 0
  ]
]
