AWSTemplateFormatVersion: "2010-09-09"
Description: >-
  A Proof-of-Retention broker in a Nitro enclave, with its buckets and role.
  The stack holds no KMS key, since the enclave makes its own.

Parameters:
  ArtifactBucket:
    Type: String
    Description: The bucket that holds por-enclave.eif and por-relay, from enclave/image/build.sh.
    AllowedPattern: "[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]"
  ArtifactFolder:
    Type: String
    Description: Their folder, such as por/0.1.0. Naming another replaces the instance, which is how to upgrade.
    AllowedPattern: "[A-Za-z0-9._-]+(/[A-Za-z0-9._-]+)*"
  KeyPcr:
    Type: Number
    Description: >-
      What the KMS key is bound to, for good. With 0, only this very image can ever read the ledgers.
      With 8, any image signed with the same certificate can, so the broker can be upgraded.
    AllowedValues: [0, 8]
  Regulators:
    Type: String
    Description: Regulators' public keys, as `por key` prints them, with commas between.
    Default: ""
    AllowedPattern: "([A-Za-z0-9_-]{43}(,[A-Za-z0-9_-]{43})*)?"
  IamAccounts:
    Type: String
    Description: Ids of the AWS accounts whose identities may join without an invitation, with commas between.
    Default: ""
    AllowedPattern: "([0-9]{12}(,[0-9]{12})*)?"
  MoreSettings:
    Type: String
    Description: A JSON object with the settings `cosigners` or `attributes`, in Base64.
    Default: ""
    AllowedPattern: "[A-Za-z0-9+/]*={0,2}"
  Orders:
    Type: String
    Description: The relay's flags for bad days, such as --restore=1 --restore-reason=disk-failed.
    Default: ""
    AllowedPattern: "(--(invite-generation|key-generation|restore|restore-reason)=[A-Za-z0-9._-]+ ?)*"
  VpcId:
    Type: AWS::EC2::VPC::Id
  SubnetId:
    Type: AWS::EC2::Subnet::Id
    Description: A public subnet of that VPC.
  PartyCidr:
    Type: String
    Description: Who may reach the broker, on port 443.
    AllowedPattern: '([0-9]{1,3}\.){3}[0-9]{1,3}/[0-9]{1,2}'
  OperationsCidr:
    Type: String
    Description: Who may reach /healthz, /readyz and /metrics, on port 9090. By default, only the instance.
    Default: ""
    AllowedPattern: '(([0-9]{1,3}\.){3}[0-9]{1,3}/[0-9]{1,2})?'
  InstanceType:
    Type: String
    Description: An x86-64 type that supports Nitro Enclaves.
    Default: m6i.2xlarge
  EnclaveCpus:
    Type: Number
    Description: The enclave's vCPUs, in whole cores. The parent must keep a core, which is usually two vCPUs.
    Default: 6
    MinValue: 2
  EnclaveMemoryMiB:
    Type: Number
    Description: The enclave's memory, which holds the image and every running job.
    Default: 20480
    MinValue: 4096
  # Not read from SSM, where each new release would replace the instance at the next deployment.
  ImageId:
    Type: AWS::EC2::Image::Id
    Description: The parent's system, which must be Amazon Linux 2023 for x86-64. Naming another replaces the instance.
  StagingExpiryDays:
    Type: Number
    Description: >-
      When S3 deletes a staged object that the broker did not. A result may wait until 30 days after its
      mapping was due, so this must be longer than that under every contract.
    Default: 90
    MinValue: 31

Conditions:
  OperationsAreOpen: !Not [!Equals [!Ref OperationsCidr, ""]]

Resources:
  # Not versioned: deleting a wrapped key must destroy it. Nothing is overwritten, so versions would save nothing else.
  Bucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        Rules:
          - Id: AbortUnfinishedUploads
            Status: Enabled
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 1}

  BucketPolicy:
    Type: AWS::S3::BucketPolicy
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      Bucket: !Ref Bucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: TlsOnly
            Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt Bucket.Arn, !Sub "${Bucket.Arn}/*"]
            Condition:
              Bool: {"aws:SecureTransport": "false"}
          # Starting an upload and sending a part cannot carry the header. Completing it can, and must.
          - Sid: WriteOnce
            Effect: Deny
            Principal: "*"
            Action: s3:PutObject
            Resource: !Sub ${Bucket.Arn}/*
            Condition:
              "Null": {"s3:if-none-match": "true"}
              Bool: {"s3:ObjectCreationOperation": "true"}
          - Sid: OnlyExchangeKeysAreDeleted
            Effect: Deny
            Principal: "*"
            Action: [s3:DeleteObject, s3:DeleteObjectVersion]
            Resource:
              - !Sub ${Bucket.Arn}/ledgers/*
              - !Sub ${Bucket.Arn}/objects/*
              - !Sub ${Bucket.Arn}/keys/broker
              - !Sub ${Bucket.Arn}/keys/tls
              - !Sub ${Bucket.Arn}/kms-key
          - Sid: DeletedKeysLeaveNoCopy
            Effect: Deny
            Principal: "*"
            Action: [s3:PutBucketVersioning, s3:PutReplicationConfiguration]
            Resource: !GetAtt Bucket.Arn

  StagingBucket:
    Type: AWS::S3::Bucket
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      LifecycleConfiguration:
        Rules:
          - Id: DeleteWhatTheBrokerLeft
            Status: Enabled
            ExpirationInDays: !Ref StagingExpiryDays
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 2}

  StagingBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref StagingBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: TlsOnly
            Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt StagingBucket.Arn, !Sub "${StagingBucket.Arn}/*"]
            Condition:
              Bool: {"aws:SecureTransport": "false"}
          - Sid: WriteOnce
            Effect: Deny
            Principal: "*"
            Action: s3:PutObject
            Resource: !Sub ${StagingBucket.Arn}/*
            Condition:
              "Null": {"s3:if-none-match": "true"}
              Bool: {"s3:ObjectCreationOperation": "true"}

  # STS needs no permission: the enclave only forwards requests that parties have signed.
  Role:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: ec2.amazonaws.com}
            Action: sts:AssumeRole
      Policies:
        - PolicyName: enclave
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              # For every prefix, or S3 would answer a read of a missing object with 403 in place of 404.
              - Sid: List
                Effect: Allow
                Action: s3:ListBucket
                Resource: [!GetAtt Bucket.Arn, !GetAtt StagingBucket.Arn]
              - Sid: ReadAndWrite
                Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:AbortMultipartUpload]
                Resource:
                  - !Sub ${Bucket.Arn}/ledgers/*
                  - !Sub ${Bucket.Arn}/objects/*
                  - !Sub ${Bucket.Arn}/keys/*
                  - !Sub ${Bucket.Arn}/kms-key
                  - !Sub ${StagingBucket.Arn}/staging/*
              - Sid: Delete
                Effect: Allow
                Action: s3:DeleteObject
                Resource:
                  - !Sub ${Bucket.Arn}/keys/*
                  - !Sub ${StagingBucket.Arn}/staging/*
              - Sid: CreateTheKey
                Effect: Allow
                Action: kms:CreateKey
                Resource: "*"
                Condition:
                  StringEqualsIfExists: {"kms:KeySpec": SYMMETRIC_DEFAULT}
                  Bool: {"kms:BypassPolicyLockoutSafetyCheck": "true"}
              # The key does not exist yet, so it cannot be named. Its own policy checks the measurement.
              - Sid: UseKeysFromAnEnclave
                Effect: Allow
                Action: [kms:GenerateDataKey, kms:Decrypt]
                Resource: !Sub arn:${AWS::Partition}:kms:${AWS::Region}:${AWS::AccountId}:key/*
                Condition:
                  "Null": {"kms:RecipientAttestation:ImageSha384": "false"}
        - PolicyName: parent
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: FetchTheImageAndRelay
                Effect: Allow
                Action: s3:GetObject
                Resource:
                  - !Sub arn:${AWS::Partition}:s3:::${ArtifactBucket}/${ArtifactFolder}/por-enclave.eif
                  - !Sub arn:${AWS::Partition}:s3:::${ArtifactBucket}/${ArtifactFolder}/por-relay
              # A shell for the operator, without SSH.
              - Sid: SessionManager
                Effect: Allow
                Action:
                  - ssm:UpdateInstanceInformation
                  - ssmmessages:CreateControlChannel
                  - ssmmessages:CreateDataChannel
                  - ssmmessages:OpenControlChannel
                  - ssmmessages:OpenDataChannel
                Resource: "*"

  InstanceProfile:
    Type: AWS::IAM::InstanceProfile
    Properties:
      Roles: [!Ref Role]

  SecurityGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Proof-of-Retention broker
      VpcId: !Ref VpcId
      SecurityGroupIngress:
        - {Description: Parties, IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: !Ref PartyCidr}
        - !If
          - OperationsAreOpen
          - {Description: Monitoring, IpProtocol: tcp, FromPort: 9090, ToPort: 9090, CidrIp: !Ref OperationsCidr}
          - !Ref AWS::NoValue
      SecurityGroupEgress:
        - {Description: AWS services and packages, IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0}

  # User data runs only on a first boot. Kept here, a change to it replaces the instance, and so takes effect.
  LaunchTemplate:
    Type: AWS::EC2::LaunchTemplate
    Properties:
      LaunchTemplateData:
        ImageId: !Ref ImageId
        InstanceType: !Ref InstanceType
        IamInstanceProfile: {Arn: !GetAtt InstanceProfile.Arn}
        EnclaveOptions: {Enabled: true}
        MetadataOptions: {HttpEndpoint: enabled, HttpTokens: required, HttpPutResponseHopLimit: 1}
        BlockDeviceMappings:
          - DeviceName: /dev/xvda
            Ebs: {Encrypted: true, VolumeType: gp3, VolumeSize: 16}
        NetworkInterfaces:
          - DeviceIndex: 0
            SubnetId: !Ref SubnetId
            Groups: [!Ref SecurityGroup]
            # The fixed address arrives only once the broker is ready, which takes the internet.
            AssociatePublicIpAddress: true
        UserData:
          Fn::Base64: !Sub |
            #!/bin/bash
            set -euo pipefail
            trap 'cfn-signal --exit-code $? --region ${AWS::Region} --stack ${AWS::StackName} --resource Instance' EXIT
            PATH=$PATH:/opt/aws/bin
            dnf install -y aws-cfn-bootstrap aws-nitro-enclaves-cli jq

            # First, while memory is still in large pieces.
            cat >/etc/nitro_enclaves/allocator.yaml <<END
            ---
            memory_mib: ${EnclaveMemoryMiB}
            cpu_count: ${EnclaveCpus}
            END
            systemctl enable --now nitro-enclaves-allocator.service

            install -d /opt/por
            for file in por-enclave.eif por-relay; do
              aws s3 cp --no-progress --region ${AWS::Region} "s3://${ArtifactBucket}/${ArtifactFolder}/$file" /opt/por/
            done
            jq -n >/opt/por/settings.json '("${MoreSettings}" | if . == "" then {} else @base64d | fromjson end) + {
              version: 1,
              region: "${AWS::Region}",
              account: "${AWS::AccountId}",
              bucket: "${Bucket}",
              staging_bucket: "${StagingBucket}",
              key_pcr: ${KeyPcr},
              regulators: ("${Regulators}" | split(",")),
              iam_accounts: ("${IamAccounts}" | split(","))
            }'
            chmod 755 /opt/por/por-relay
            chmod 644 /opt/por/settings.json
            # A relay that needs a newer glibc fails here, and says so.
            /opt/por/por-relay --help >/dev/null

            cat >/etc/systemd/system/por-relay.service <<END
            [Unit]
            Description=Proof-of-Retention relay
            Wants=network-online.target por-enclave.service
            After=network-online.target

            [Service]
            ExecStart=/opt/por/por-relay --settings /opt/por/settings.json --cid 16 \
              --listen 0.0.0.0:443 --operations 0.0.0.0:9090 ${Orders}
            Environment=AWS_REGION=${AWS::Region}
            DynamicUser=yes
            AmbientCapabilities=CAP_NET_BIND_SERVICE
            LimitNOFILE=65536
            Restart=always
            RestartSec=5
            # The broker gives running exchanges 60 seconds, and then calls 10.
            TimeoutStopSec=90

            [Install]
            WantedBy=multi-user.target
            END

            cat >/etc/systemd/system/por-enclave.service <<END
            [Unit]
            Description=Proof-of-Retention enclave
            Requires=nitro-enclaves-allocator.service
            After=nitro-enclaves-allocator.service network-online.target
            # Not ordered after the relay, which would then be stopped too late to ask the enclave to finish.
            PartOf=por-relay.service

            [Service]
            # nitro-cli leaves a process behind that lives as long as the enclave.
            Type=forking
            ExecStart=/usr/bin/nitro-cli run-enclave --eif-path /opt/por/por-enclave.eif --enclave-cid 16 \
              --cpu-count ${EnclaveCpus} --memory ${EnclaveMemoryMiB}
            ExecStop=/bin/sh -c 'while nitro-cli describe-enclaves | grep -q EnclaveID; do sleep 1; done'
            Restart=always
            RestartSec=5
            TimeoutStartSec=300
            TimeoutStopSec=90
            END

            systemctl daemon-reload
            systemctl enable --now por-relay.service
            timeout 900 sh -c 'until curl -fs -o /dev/null http://127.0.0.1:9090/readyz; do sleep 5; done'

  Instance:
    Type: AWS::EC2::Instance
    DependsOn: [BucketPolicy, StagingBucketPolicy]
    CreationPolicy:
      ResourceSignal: {Timeout: PT25M}
    Properties:
      LaunchTemplate:
        LaunchTemplateId: !Ref LaunchTemplate
        Version: !GetAtt LaunchTemplate.LatestVersionNumber
      Tags:
        - {Key: Name, Value: !Ref "AWS::StackName"}

  Address:
    Type: AWS::EC2::EIP
    Properties:
      Domain: vpc
      InstanceId: !Ref Instance

Outputs:
  Url:
    Description: What parties give to `por join`.
    Value: !Sub https://${Address}
  InstanceId:
    Description: On it, `journalctl -u por-relay` shows the invitation.
    Value: !Ref Instance
  Bucket:
    Description: The ledgers, which outlive the stack.
    Value: !Ref Bucket
  StagingBucket:
    Value: !Ref StagingBucket
