version: 1
description: Passes frames through untouched.
stages: []
