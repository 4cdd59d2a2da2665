<?xml version="1.0" encoding="UTF-8"?>
<!-- An application server that answers a call itself, and waits for ACK and BYE.
     Logs: "served", with P-Served-User -->
<scenario name="server-end-point">
  <recv request="INVITE">
    <action>
      <ereg search_in="hdr" header="P-Served-User:" regexp="[^ ].*" check_it="true" assign_to="served"/>
      <ereg search_in="body" regexp=".*[^[:space:]]" check_it="true" assign_to="sdp"/>
      <log message="served [$served]"/>
    </action>
  </recv>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]a
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    [$sdp]
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
</scenario>
