graph [
  directed 1
  node [
    id 0
    label "0"
    name "coal"
  ]
  node [
    id 1
    label "1"
    name "R&#237;o Alto Dam"
  ]
  node [
    id 2
    label "2"
    name "Unit #2"
  ]
  node [
    id 3
    label "3"
    name "w"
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
