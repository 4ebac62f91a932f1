apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: sensi
spec:
  job:
    spec:
      restartPolicy: Never        # with OnFailure, a faulty spec would keep the workers for ever
      shareProcessNamespace: true # so that process 1 reaps what a model's commands leave behind
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: study
          image: &image registry.example.org/sensi:0.1.0
          # For S3: --out=s3://bucket/study.zarr and --no-report, and remove both lines for `store` below.
          command:
            - sensi
            - run
            - /spec/study.yaml
            - --out=/data/study.zarr
            - --scheduler=tls://sensi-scheduler:8786
            - --tls=/tls
          env:
            # How long to wait for the scheduler, whose image and node may still be on their way.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 1h}
          envFrom: &credentials
            - secretRef: {name: sensi-s3, optional: true}   # AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, ...
          resources: &resources
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext: &hardened
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: scratch, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: spec, mountPath: /spec, readOnly: true}
            - {name: store, mountPath: /data}
      volumes: &volumes
        - {name: scratch, emptyDir: {}}
        - {name: tls, secret: {secretName: sensi-tls}}
        - {name: spec, configMap: {name: sensi-spec, defaultMode: 493}}    # 0755, for a model's scripts
        - {name: store, persistentVolumeClaim: {claimName: sensi-store}}
  cluster:
    spec:
      scheduler:
        spec:
          shareProcessNamespace: true
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              command:
                - dask
                - scheduler
                - --protocol=tls
                - --dashboard-address=127.0.0.1:8787    # kubectl port-forward deployment/sensi-scheduler 8787
                - --tls-ca-file=/tls/ca.pem
                - --tls-cert=/tls/cert.pem
                - --tls-key=/tls/key.pem
              ports:
                - {name: tcp-comm, protocol: TCP, containerPort: 8786}
              env:
                # Sensi itself isolates a run that crashes its worker.
                - {name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "0"}
                - {name: DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION, value: "1.0"}
              resources: *resources
              securityContext: *hardened
              volumeMounts: *mounts
          volumes: *volumes
        service:
          type: ClusterIP
          selector: {dask.org/cluster-name: sensi, dask.org/component: scheduler}
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
      worker:
        replicas: 8
        spec:
          shareProcessNamespace: true
          securityContext: *user
          containers:
            - name: worker
              image: *image
              command:
                - dask
                - worker
                - tls://sensi-scheduler:8786    # the address that the operator provides is always tcp://
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --memory-limit=0              # the pod's limit holds; Dask would allow one core's share of it
                - --preload-nanny=sensi.cluster.await_scheduler
                - --dashboard-address=127.0.0.1:0
                - --tls-ca-file=/tls/ca.pem
                - --tls-cert=/tls/cert.pem
                - --tls-key=/tls/key.pem
              envFrom: *credentials
              resources: *resources
              securityContext: *hardened
              volumeMounts: *mounts
          volumes: *volumes
