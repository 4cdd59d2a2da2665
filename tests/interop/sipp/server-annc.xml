<?xml version="1.0" encoding="UTF-8"?>
<!-- An announcement server (RFC 4240): it answers, plays `tone.pcmu`, and hangs up.
     Logs: "play", with that parameter -->
<scenario name="server-annc">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:annc@[^;]+;play=([^ ;]+)" check_it="true" assign_to="line,play"/>
      <ereg search_in="hdr" header="From:" regexp="[^ ].*" check_it="true" assign_to="caller"/>
      <ereg search_in="hdr" header="To:" regexp="[^ ].*" check_it="true" assign_to="called"/>
      <log message="play [$play]"/>
    </action>
  </recv>
  <Reference variables="line"/>
  <send retrans="500"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_Record-Route:]
    [last_From:]
    [last_To:];tag=[pid]a[call_number]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[local_ip]:[local_port]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [media_ip]
    s=-
    c=IN IP4 [media_ip]
    t=0 0
    m=audio [rtpstream_audio_port] RTP/AVP 0
    a=rtpmap:0 PCMU/8000
  ]]></send>
  <recv request="ACK">
    <action>
      <exec rtp_stream="tone.pcmu,1,0,PCMU/8000"/>
    </action>
  </recv>
  <pause milliseconds="1200"/>
  <send retrans="500"><![CDATA[
    BYE [next_url] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    [routes]
    Max-Forwards: 70
    From: [$called];tag=[pid]a[call_number]
    To: [$caller]
    Call-ID: [call_id]
    CSeq: 1 BYE
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
