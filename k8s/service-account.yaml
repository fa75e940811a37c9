# The account of the components service-account and fail-fast.
# It is in no overlay, so that all jobs share it and deleting one leaves it.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: uod-ray
automountServiceAccountToken: false
---
# Only fail-fast needs the Role and its binding.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: uod-ray-fail-fast
rules:
  - {apiGroups: [ray.io], resources: [rayjobs], verbs: [patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: uod-ray-fail-fast
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: uod-ray-fail-fast}
subjects:
  - {kind: ServiceAccount, name: uod-ray}
