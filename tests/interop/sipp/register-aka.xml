<?xml version="1.0" encoding="UTF-8"?>
<!-- REGISTER, 401, REGISTER with AKA, and the verdict.
     Needs: -inf CSV (IMSI;K as 16 ASCII characters) -key domain D -auth_uri D
     Logs:  "challenged IMSI NONCE", then "accepted IMSI" or "refused IMSI" -->
<scenario name="register-aka">
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]@[domain]>;tag=[pid]k[call_number]
    To: <sip:[field0]@[domain]>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[field0]@[local_ip]:[local_port]>
    Authorization: Digest username="[field0]@[domain]", realm="[domain]", uri="sip:[domain]", nonce="", response=""
    Expires: 3600
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="401" auth="true">
    <action>
      <ereg regexp="nonce=.([A-Za-z0-9+/=]+)" search_in="hdr" header="WWW-Authenticate:" check_it="true" assign_to="whole,nonce"/>
      <log message="challenged [field0] [$nonce]"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    REGISTER sip:[domain] SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[field0]@[domain]>;tag=[pid]k[call_number]
    To: <sip:[field0]@[domain]>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:[field0]@[local_ip]:[local_port]>
    [authentication username="[field0]@[domain]" aka_K="[field1]" aka_OP="operator-variant" aka_AMF=0x8000]
    Expires: 3600
    Content-Length: 0

  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="403" optional="true" next="end">
    <action><log message="refused [field0]"/></action>
  </recv>
  <recv response="200">
    <action><log message="accepted [field0]"/></action>
  </recv>
  <label id="end"/>
  <Reference variables="whole"/>
</scenario>
