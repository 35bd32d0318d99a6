graph [
  directed 1
  node [
    id 0
    label "(0,0)"
  ]
  node [
    id 1
    label "(1,0)"
  ]
  node [
    id 2
    label "(0,1)"
  ]
  node [
    id 3
    label "(1,1)"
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
