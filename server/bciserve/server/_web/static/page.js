// What the pages share. Names go in as text, never as markup.

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function notify(text) {
  document.querySelector("#notice").textContent = text;
}

export const token = () => sessionStorage.getItem("token") ?? undefined;

function askForToken() {
  const input = Object.assign(element("input"), { type: "password", placeholder: "Token" });
  const form = element("form", "", input, element("button", "", "Sign in"));
  input.ariaLabel = "Token";
  document.querySelector("main").before(form);
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem("token", input.value.replace(/[^\w-]/g, ""));
      form.remove();
      resolve();
    };
  });
}

/** The sessions that this viewer may watch, or null if the server does not answer. */
export async function sessions(user) {
  const address = `/v1/sessions${user ? `?user=${encodeURIComponent(user)}` : ""}`;
  for (;;) {
    const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
    const response = await fetch(address, { headers }).catch(() => null);
    if (response?.ok) return (await response.json()).sessions;
    notify(response ? await response.text() : "The server does not answer.");
    if (response?.status !== 401) return null;
    await askForToken();
  }
}

export async function everySecond(work) {
  for (;;) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
}
