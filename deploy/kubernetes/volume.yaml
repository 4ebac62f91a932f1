# Holds the store, so it is not part of the kustomization: deleting it deletes every result.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: sensi-store
spec:
  accessModes: [ReadWriteMany]    # every worker writes to it
  resources:
    requests:
      storage: 50Gi               # `sensi check` estimates it
