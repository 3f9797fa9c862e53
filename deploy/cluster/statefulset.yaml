# Six workers, each with one of the six partitions and a volume of its own.
#   kubectl create configmap telerule --from-file=worker.toml
#   kubectl apply -f statefulset.yaml
apiVersion: v1
kind: Service
metadata:
  name: telerule
spec:
  clusterIP: None
  selector:
    app: telerule
  ports:
    - name: http
      port: 9464
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: telerule
spec:
  serviceName: telerule
  # One for each partition in nats.conf. With fewer, the rest of the partitions are not read.
  replicas: 6
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app: telerule
  template:
    metadata:
      labels:
        app: telerule
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: telerule
          # Build it from deploy/Containerfile, and push it to your own registry.
          image: telerule:0.1.0
          command:
            - /bin/sh
            - -c
            # Kubernetes reads $$ as one dollar sign.
            - |
              export INSTANCE="$${HOSTNAME##*-}"
              exec telerule run /etc/telerule --http 0.0.0.0:9464 --log-format json
          env:
            - { name: NATS_1, value: "mqtt://nats-0.nats:1883" }
            - { name: NATS_2, value: "mqtt://nats-1.nats:1883" }
            - { name: NATS_3, value: "mqtt://nats-2.nats:1883" }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 10
          readinessProbe:
            httpGet: { path: /readyz, port: http }
          resources:
            requests: { cpu: 250m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: rules, mountPath: /etc/telerule, readOnly: true }
            - { name: state, mountPath: /var/lib/telerule }
      volumes:
        - name: rules
          configMap:
            name: telerule
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
