version: v2
lint:
  use: [STANDARD]
  # The service's name, Decryptor, is part of the public contract.
  except: [SERVICE_SUFFIX]
breaking:
  use: [FILE]
