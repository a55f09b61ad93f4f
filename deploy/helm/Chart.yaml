apiVersion: v2
name: paillierd
description: Holds Paillier private keys and decrypts for federated learning nodes
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.27.0-0"
keywords: [paillier, federated-learning, homomorphic-encryption, grpc]
