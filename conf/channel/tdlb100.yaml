name: tdlb100
